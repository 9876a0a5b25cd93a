"""Kills a study with SIGKILL at random moments, and compares its files with an unbroken study's.

The study is resumed after each kill. If it gets to its end first, it is compared and begun anew.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from .report import markdown_table

# Some cells take seconds, so that kills fall between the saves of one cell as well.
STUDY = (
    "--methods vns nelder-mead --problems rastrigin schwefel-2.26 --dims 5 30 --runs 32 "
    "--evals-per-dim 10000"
)


class Trial:
    """One study's command, in a folder of its own."""

    def __init__(self, folder: Path, arguments: str) -> None:
        self.work = folder / "work"
        self.checkpoint = self.work / "checkpoint"
        self._command = [sys.executable, "-m", "jaxopt_meta", "study", *arguments.split()]
        self._command += ["--out", str(self.work), "--no-plots"]
        self._environment = os.environ | {
            "JAX_COMPILATION_CACHE_DIR": str(folder / "compiled"),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }

    def run(self, *, resumable: bool = True, kill_after: float | None = None) -> bool:
        """Returns whether it finished. `kill_after` counts from when the study has begun."""
        command = self._command + ["--checkpoint", str(self.checkpoint)] * resumable
        with subprocess.Popen(
            [*command, "--progress"],
            env=self._environment,
            cwd=Path(__file__).parent.parent,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as child:
            try:
                said = b""
                while b"cells" not in said and (more := child.stderr.read1()):
                    said += more  # the bar appears once the imports and the checks are done
                began = time.monotonic()
                said += child.communicate(timeout=kill_after)[1]
            except subprocess.TimeoutExpired:
                return False
            finally:
                child.kill()
        if child.returncode:
            raise RuntimeError(f"the study failed:\n{said.decode()}")
        self.seconds = time.monotonic() - began
        return True

    def take_results(self) -> dict[str, bytes]:
        """The files that it wrote. They are removed, so that the next run begins anew."""
        files = {p.name: p.read_bytes() for p in self.work.glob("[!.]*.*") if p.is_file()}
        shutil.rmtree(self.work)
        return files

    def saved(self) -> dict[str, int]:
        """When each file of the checkpoint was last written."""
        files = [self.checkpoint, *self.work.glob("checkpoint.states/cell-*")]
        return {file.name: file.stat().st_mtime_ns for file in files if file.exists()}


def kill_and_resume(folder: Path, arguments: str, kills: int, share: float, seed: int) -> Counter:
    """Each kill comes after a random time, of up to `share` of what the unbroken study took."""
    trial, chance, counts = Trial(folder, arguments), random.Random(seed), Counter()
    trial.run(resumable=False)
    expected, longest = trial.take_results(), share * trial.seconds
    assert "study.json" in expected
    while True:
        is_last, before = counts["kills"] == kills, trial.saved()
        if trial.run(kill_after=None if is_last else chance.uniform(0, longest)):
            counts["studies finished"] += 1
            counts["identical to the unbroken study"] += trial.take_results() == expected
            if is_last:
                return counts
            longest = min(longest, trial.seconds)
        else:
            counts["kills"] += 1
            counts["kills after new work was saved"] += trial.saved() != before


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="of the moments of the kills")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = kill_and_resume(Path(folder), STUDY, options.kills, 0.15, options.seed)
    print(f"jaxopt-meta study {STUDY}\n")
    print(markdown_table(list(counts), [list(counts.values())]))
    return int(counts["identical to the unbroken study"] != counts["studies finished"])


if __name__ == "__main__":
    sys.exit(main())
