"""Run every benchmark, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

COMMANDS = (
    *("permutation_speed.py --avx2", "permutation_speed.py"),
    *("command_speed.py", "first_level_speed.py", "scale.py"),
    *("report_cost.py", "data_flow.py", "node_memory.py", "node_memory.py --level subject"),
)

if __name__ == "__main__":
    for command in COMMANDS:
        print(f"\n== {command} ==", flush=True)
        subprocess.run([sys.executable, *command.split()], cwd=Path(__file__).parent, check=True)
