"""`python -m feederflex`"""

import sys

if __name__ == "__main__":
    if not sys.flags.safe_path:
        # Python puts the working folder first, where a user's `random.py` would hide its own.
        sys.path.append(sys.path.pop(0))
    from feederflex.cli import main

    main()
