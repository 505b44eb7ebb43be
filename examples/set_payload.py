"""Tells the controller what is in the gripper.

python3 examples/set_payload.py MASS_IN_KG
"""

import sys

import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter


def main():
    rclpy.init()
    if len(arguments := rclpy.utilities.remove_ros_args()[1:]) != 1:
        sys.exit(__doc__)
    node = rclpy.create_node("set_payload")
    client = node.create_client(SetParametersAtomically, "qdob_controller/set_payload")
    if not client.wait_for_service(30):
        sys.exit(f"Nothing offers {client.srv_name}. Start the controller.")
    mass = Parameter("mass", value=float(arguments[0])).to_parameter_msg()
    answer = client.call_async(SetParametersAtomically.Request(parameters=[mass]))
    rclpy.spin_until_future_complete(node, answer)
    print(answer.result().result.reason)
    sys.exit(not answer.result().result.successful)


if __name__ == "__main__":
    main()
