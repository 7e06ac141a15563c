import sys

from lagrangejax.cli.main import main

sys.exit(main())
