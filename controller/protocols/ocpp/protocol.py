"""OCPP's part of the site file: its keys, and the fall-back currents that depend on the whole site."""

from controller.protocols.ocpp.fallback_currents import with_fitting_fallbacks
from controller.protocols.ocpp.keys import ServerKeys, WallboxKeys, bind
from controller.site.connections.protocols import Protocol

OCPP = Protocol(WallboxKeys, bind, ServerKeys, complete=with_fitting_fallbacks)
