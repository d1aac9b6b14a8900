from .bench import read_bench as read_bench
from .cad import read_cad as read_cad
from .findings import Finding as Finding
from .fleet import identify_each as identify_each
from .logs import read_logs as read_logs
from .pipeline import identify as identify
from .result import Estimate as Estimate
from .result import Fit as Fit
