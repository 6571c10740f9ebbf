from .data.instance import Instance as Instance
from .data.plan import Plan as Plan
from .data.plan import Status as Status
from .driver.checking import check as check
from .driver.exporting import export as export
from .driver.plugins.interface import Outcome as Outcome
from .driver.plugins.interface import Problem as Problem
from .driver.reply_checking import check_reply as check_reply
from .driver.solving import solve as solve
from .errors import BilevelError as BilevelError
from .errors import InputError as InputError
from .errors import ModelError as ModelError
from .errors import UnsupportedError as UnsupportedError
from .experiments.comparison.comparing import compare as compare
from .experiments.frontier import frontier as frontier
from .experiments.generator import generate as generate
from .experiments.generator import virtual_networks as virtual_networks
from .experiments.simulation import simulate as simulate
from .io.instance_reading import load as load
from .io.instance_writing import save as save
from .io.plan_reading import load_plan as load_plan
from .io.python_values import from_graph as from_graph
from .io.python_values import from_records as from_records
from .model.attributes import Attributes as Attributes
from .model.build import build_model as build_model
from .report.page import write_report as write_report

__version__: str
