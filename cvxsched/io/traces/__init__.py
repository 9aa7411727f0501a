"""Traces from users' files and arrays: read as they were saved, or refused with the place and the fix."""

from cvxsched.io.traces.options import checked_options, parse_trace_option
from cvxsched.io.traces.reader import read_trace

__all__ = ["checked_options", "parse_trace_option", "read_trace"]
