"""For scripts that resume: a finished run is used again only if it is the run that is asked for now."""

import json
from pathlib import Path
from typing import Any

from hf_bsed.core.paths import digest, stamp
from hf_bsed.storage.atomic import write_text
from hf_bsed.training.recipe import load_recipe


def claim(folder: Path, recipe: Any, settings: dict[str, Any], *sources: Any) -> None:
    """Exit if `folder` holds results of another recipe, other settings, or other label files or folders."""
    asked = load_recipe(recipe, **settings).model_dump(mode="json", exclude_unset=True)
    asked["data"] = [_content(source) for source in sources if source is not None]
    path = folder / "run.json"
    if path.exists():
        earlier = json.loads(path.read_bytes())
        if changed := sorted(name for name in asked.keys() | earlier.keys() if asked.get(name) != earlier.get(name)):
            raise SystemExit(f"error: {folder} holds runs with other {', '.join(changed)}. Name another --output.")
    elif any(folder.glob("*/config.json")) and not path.exists():  # another process may have claimed it meanwhile
        raise SystemExit(f"error: {folder} holds runs whose settings are unknown. Name another --output.")
    else:
        write_text(path, json.dumps(asked, indent=2))


def _content(source: Any) -> str:
    path = Path(str(source))
    if path.is_file():
        return digest(path.read_bytes())
    return digest(str(source), [stamp(file) for file in sorted(path.rglob("*")) if file.is_file()])
