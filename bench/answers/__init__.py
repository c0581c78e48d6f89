"""Answers to a tolerance, for people and for scripts. Nothing is stored."""

from bench.answers.command import to_tolerance
from bench.answers.ladders import Ladders, by_job

__all__ = ["Ladders", "by_job", "to_tolerance"]
