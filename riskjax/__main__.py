"""`python -m riskjax` is the `riskjax` command."""

import sys

from riskjax.app.cli import main

sys.exit(main())
