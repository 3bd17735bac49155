"""Run every benchmark, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = ("permutation_speed", "command_speed", "first_level_speed", "scale", "node_memory")

if __name__ == "__main__":
    for script in SCRIPTS:
        print(f"\n== {script} ==", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{script}.py")], check=True)
