import sys

from gnss_integrity_nodes.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
