"""`python -m gr_espar` is the espar command."""

import sys

from gr_espar.cli.main import main

sys.exit(main())
