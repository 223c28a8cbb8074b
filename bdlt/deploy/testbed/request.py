"""What the playbook asks of either step."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict

from bdlt.scenario.values import Name


class Host(BaseModel):
    """The inventory's variables for one host."""

    model_config = ConfigDict(coerce_numbers_to_str=True, alias_generator="bdlt_{}".format)
    nodes: list[Name]
    address: str
    listen: str
    port: int


class Request(BaseModel):
    folder: Path
    """Where the playbook was started, which its relative paths are relative to."""
    scenario: Path
    out: Path
    staging: Path
    key: bool
    hosts: dict[str, Host]

    def path(self, given: Path) -> Path:
        return self.folder / given.expanduser()
