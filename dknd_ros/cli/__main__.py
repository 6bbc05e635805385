import sys

from dknd_ros.cli.main import main

sys.exit(main())
