import sys

from jaxfem.cli.main import main

sys.exit(main())
