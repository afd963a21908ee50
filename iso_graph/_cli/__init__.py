"""The command `iso-graph`.

`main` is the entry point, `arguments` parses the command line, and `commands` has a function for each command.
`outputs` guards the files that a command writes, and `signals` stops it tidily.
"""
