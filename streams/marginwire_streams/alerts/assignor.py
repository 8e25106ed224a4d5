"""Shares the work between monitors in lanes, whatever number of partitions each topic has.

Partition p of every topic is in lane p % lanes, and so is the outbox partition that stores its alerts. Faust's own
assignor keeps partitions together only if their topics have equally many, which adding some to one topic would undo.
"""

from collections import defaultdict
from typing import Any

from faust.assignor import PartitionAssignor


class LaneAssignor(PartitionAssignor):  # type: ignore[misc]
    """Faust assigns the lanes as if they were partitions. Its messages stay as they are, for a rolling upgrade."""

    def _get_client_metadata(self, metadata: Any) -> Any:
        client = super()._get_client_metadata(metadata)
        for partitions in client.assignment.actives.values():
            partitions[:] = [each for each in partitions if each < self.app.lanes]
        return client

    def _get_copartitioned_groups(self, topics: set[str], cluster: Any, _: Any) -> dict[int, list[set[str]]]:
        self._in_lane: dict[tuple[str, int], list[int]] = defaultdict(list)
        for topic in topics:
            for partition in cluster.partitions_for_topic(topic) or ():
                self._in_lane[topic, partition % self.app.lanes].append(partition)
        return {self.app.lanes: [topics]}

    def _global_table_standby_assignments(self, assignments: dict[str, Any], _: Any) -> dict[str, Any]:
        """Faust's last step, which has nothing else to do here: from lanes to their partitions."""
        for assignment in assignments.values():
            for topic, lanes in assignment.actives.items():
                lanes[:] = sorted(partition for lane in lanes for partition in self._in_lane[topic, lane])
        return assignments
