"""Contracts for blocks of power at a fixed price."""

from fairobd.features.contracts.books import ContractBookkeeping
from fairobd.features.contracts.show import ContractView


class Contracts(ContractView, ContractBookkeeping):
    pass
