"""Learned rules, their training, and their weights on disk."""

from lagrangejax.learn.bundle import bundle_rule, initial_bundle
from lagrangejax.learn.examples import bucket_duals, log_gap
from lagrangejax.learn.network import initial_network, network_rule
from lagrangejax.learn.phases import cycles_rule, initial_cycles
from lagrangejax.learn.record import Report, Training
from lagrangejax.learn.schedule import initial_schedule, schedule_rule
from lagrangejax.learn.training import train
from lagrangejax.learn.weights_file import learned, learned_weights, load, load_weights, save

__all__ = [
    "Report",
    "Training",
    "bucket_duals",
    "bundle_rule",
    "cycles_rule",
    "initial_bundle",
    "initial_cycles",
    "initial_network",
    "initial_schedule",
    "learned",
    "learned_weights",
    "load",
    "load_weights",
    "log_gap",
    "network_rule",
    "save",
    "schedule_rule",
    "train",
]
