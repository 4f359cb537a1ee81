"""Heartbeat tags that several services would move, so that none of them tells when one has died."""

from collections import defaultdict

from flowsoft.config.config import Config
from flowsoft.plant.outputs import HEARTBEAT
from flowsoft.wording import quoted


def shared_heartbeats(config: Config) -> list[str]:
    """A warning for each. With no area selected, any two areas may yet be run apart."""
    areas: dict[str, set[str]] = defaultdict(set)
    for asset in (*config.assets, *config.unselected):
        if tag := asset.write_back.get(HEARTBEAT.tag):
            areas[tag].add(asset.area)
    selected = set(config.areas)
    return [
        f"write_back.Heartbeat: {tag} is shared by the areas {', '.join(map(quoted, sorted(names)))}. "
        "Where they run as separate services (--area), it keeps moving after one has died, beside that "
        "one's last Flow and a good Quality. Give each service its own Heartbeat tag."
        for tag, names in areas.items()
        if (names & selected and names - selected if selected else len(names) > 1)
    ]
