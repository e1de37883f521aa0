import sys

from bboa_adapters.cli import main

sys.exit(main())
