"""Run benchmark topics, print their tables as Markdown, and save them under benchmarks/results/."""

import argparse
import os
import re
import time
import traceback
from importlib import import_module
from pathlib import Path

from benchmarks.harness import machine

HERE = Path(__file__).parent


def topics() -> list[str]:
    """The modules with a `run(quick)`. They are read, not imported, since some peers cannot share a process."""
    sources = {path.stem: path.read_text(encoding="utf-8") for path in sorted(HERE.glob("[!_]*.py"))}
    return [name for name, source in sources.items() if re.search(r"^def run\(\s*quick", source, re.MULTILINE)]


def run_topic(topic: str, quick: bool) -> None:
    saved = HERE / "results" / f"{topic}{'-quick' * quick}.md"
    saved.parent.mkdir(exist_ok=True)
    parts = [f"## {topic}\n\n`python -m benchmarks {topic}{' --quick' * quick}`, {time.strftime('%F')}\n\n{machine()}"]
    print(parts[0], flush=True)
    for table in import_module(f"benchmarks.{topic}").run(quick):
        parts.append(table.markdown())
        print(parts[-1], flush=True)
        saved.write_text("\n".join(parts), encoding="utf-8")


def main() -> int:
    known = topics()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"default: all of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small cases and short budgets, to see that all runs")
    arguments = parser.parse_args()
    if unknown := [topic for topic in arguments.topics if topic not in known]:
        parser.error(f"no topic {', '.join(unknown)}. The topics are: {', '.join(known)}")
    os.environ["CAPKIT_NO_PROGRESS"] = "1"
    failed = []
    for topic in arguments.topics or known:
        try:
            run_topic(topic, arguments.quick)
        except Exception:  # One broken topic must not cost the others their long run.
            traceback.print_exc()
            failed.append(topic)
    if failed:
        print(f"Failed: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    raise SystemExit(main())
