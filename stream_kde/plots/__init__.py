"""Snapshots as pictures. layout decides what to show; terminal and figure only draw it."""
