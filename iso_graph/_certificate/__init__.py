"""The certificate as a file, and how a written output is verified against it. See docs/certificate*.md.

The proof itself is left to `_verify/`. Nothing here imports the order or the engine.
"""
