"""The ZeroMQ protocol between the coordinator and its nodes."""
