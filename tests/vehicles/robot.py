"""A ROS 2 node for the tests. It prints all that swarmfix publishes, and has wheel odometry."""

import json
from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import String


def print_odometry(topic, message):
    pose, linear, stamp = message.pose.pose, message.twist.twist.linear, message.header.stamp
    heard = {
        "topic": topic,
        "stamp": stamp.sec + stamp.nanosec / 1e9,
        "frames": [message.header.frame_id, message.child_frame_id],
        "position": [pose.position.x, pose.position.y, pose.position.z],
        "velocity": [linear.x, linear.y, linear.z],
        "w": pose.orientation.w,
        "variances": message.pose.covariance[::7].tolist(),
    }
    print(json.dumps(heard), flush=True)


def print_status(topic, message):
    print(json.dumps({"topic": topic, "status": message.data}), flush=True)


def main():
    rclpy.init()
    node, followed = rclpy.create_node("robot"), set()
    wheels = node.create_publisher(Odometry, "/odom", 10)

    def tick():
        message = Odometry()
        message.header.frame_id, message.header.stamp = "odom", node.get_clock().now().to_msg()
        message.twist.twist.linear.x = 0.5
        wheels.publish(message)
        for topic, _ in node.get_topic_names_and_types():
            if "/swarmfix/" in topic and topic not in followed:
                followed.add(topic)
                status = topic.endswith("/status")
                kind, show = (String, print_status) if status else (Odometry, print_odometry)
                node.create_subscription(kind, topic, lambda m, t=topic, s=show: s(t, m), 10)

    node.create_timer(0.1, tick)
    with suppress(ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
