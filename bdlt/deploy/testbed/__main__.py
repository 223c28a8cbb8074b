"""Runs the step that the first argument names."""

import json
import sys

from pydantic import ValidationError

from bdlt.deploy.testbed.gathering import gather
from bdlt.deploy.testbed.planning import plan
from bdlt.deploy.testbed.request import Request
from bdlt.scenario.loading import explain
from protocol.errors import InputError, RunError


def main() -> None:
    try:
        request = Request.model_validate_json(sys.stdin.buffer.read())
        if sys.argv[1] == "plan":
            print(json.dumps(plan(request)))
        else:
            gather(request)
    except ValidationError as error:
        sys.exit(f"error: {explain(error, 'inventory')}")
    except (InputError, RunError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
