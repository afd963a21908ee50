"""With ISO_GRAPH_TEST_NO_COMPILE=1, fails a run in which any kernel is compiled.

Whichever process compiles one writes it to the cache, so it is enough to compare the cache before and after. A test
with a cache folder of its own leaves no trace there.
"""

import pickle
from pathlib import Path

import pytest

from iso_graph._compile.build import all_kernels


class Watch:
    def __init__(self):
        self.folders = {kernel.stats.cache_path for kernel in all_kernels().values()}
        self.before, self.new = self.files(), []

    def files(self):
        return {(path, path.stat().st_mtime_ns) for folder in self.folders for path in Path(folder).glob("*.nbc")}

    def pytest_sessionfinish(self, session):
        self.new = sorted(path for path, _ in self.files() - self.before)
        if self.new:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter):
        if self.new:
            terminalreporter.section("FAILED: kernels that `iso-graph compile` had not built", red=True)
            for path in self.new:
                key = pickle.loads(path.read_bytes())[0]
                terminalreporter.line(f"{path.name}: {key[0][0] if isinstance(key, tuple) else ''}")
            terminalreporter.line("Pass the usual types, or add a trial to iso_graph/_compile/trials.py")
