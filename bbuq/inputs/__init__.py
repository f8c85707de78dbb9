"""Distributions, random fields and nested designs."""
