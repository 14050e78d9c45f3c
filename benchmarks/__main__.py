"""python -m benchmarks [NAME ...]"""

import pkgutil
import platform
import sys
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

available = [
    module.name.removeprefix("bench_")
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name.startswith("bench_")
]
if unknown := set(sys.argv[1:]) - set(available):
    sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(available)}")
print(f"Python {platform.python_version()} on {platform.machine()}")
for name in sys.argv[1:] or available:
    module = import_module(f"benchmarks.bench_{name}")
    print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
    with threadpool_limits(1):
        module.main()
