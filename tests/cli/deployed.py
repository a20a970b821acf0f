"""Settings for a deployment of its own on the shared broker, and commands run against it."""

import yaml

from streamsmash.cli import main
from tests.broker import unique


class Deployed:
    """Its input topic exists; its own topics do not until a worker has run."""

    def __init__(self, broker, folder, capsys, partitions=1):
        self.broker, self.folder, self._capsys = broker, folder, capsys
        self.name = unique()
        self.topic = broker.create_topic(partitions=partitions)
        self.config = folder / "plant.yaml"
        self.settings = {
            "name": self.name,
            "kafka": {"bootstrap": broker.bootstrap, "own_topics": {"partitions": 1}},
            "input": {"topics": [self.topic]},
        }

    def save(self):
        self.config.write_text(yaml.safe_dump(self.settings))
        return str(self.config)

    def command(self, name, *words):
        """The exit status, standard output and standard error of `streamsmash NAME CONFIG ...`."""
        return self.run(name, self.save(), *words)

    def run(self, *words):
        self._capsys.readouterr()
        return main([str(word) for word in words]), *self._capsys.readouterr()
