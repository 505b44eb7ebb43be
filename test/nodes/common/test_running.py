import signal
import sys

import pytest
from std_msgs.msg import String
from support.waiting import wait_until

# An idle node that speaks only as it ends.
SCRIPT = """
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import String
from qdob_ros.nodes.common.running import run_node

class Quiet(Node):
    def __init__(self):
        super().__init__("quiet")
        self.words = self.create_publisher(String, "last_words", 1)

def finish(node, executor):
    while not node.words.get_subscription_count():
        executor.spin_once(0.01)
    node.words.publish(String(data="goodbye"))
    node.words.wait_for_all_acked(Duration(seconds=60))
    return 7

raise SystemExit(run_node(Quiet, finish=finish))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_node_can_still_publish_after_the_signal(ros, number):
    words = ros.collect(String, "last_words")
    process = ros.processes.start("quiet", [sys.executable, "-c", SCRIPT])
    ros.spin_until(lambda: ros.node.count_publishers("last_words"))
    process.send_signal(number)
    ros.spin_until(lambda: words and process.status is not None)
    assert (words[0].data, process.status) == ("goodbye", 7)


def test_missing_parameter_file_gives_a_reason_and_no_traceback(processes):
    command = [sys.executable, "-c", SCRIPT, "--ros-args", "--params-file", "absent.yaml"]
    process = processes.start("quiet", command)
    wait_until(lambda: process.status is not None)
    assert process.status == 2
    assert "absent.yaml" in process.output()
    assert "Traceback" not in process.output()
