"""The usual tool: an RDataFrame loop that fills the one-segment and Δt histograms. Prints JSON.

usage: python rdataframe.py THREADS FILE...

The loop is fully typed and compiled with -O3, and timed without ROOT's start-up or the compilation.
"""

import json
import os
import sys
import time

os.environ["EXTRA_CLING_ARGS"] = "-O3"

import ROOT

LOOP = """
std::vector<double> count_subunits(const std::vector<std::string> &files) {
    using Segments = ROOT::RVec<int>;
    using Times = ROOT::RVec<float>;
    ROOT::RDataFrame frame("hits", files);
    auto singles = frame.Filter([](const Segments &s) { return s.size() == 1; }, {"segment"})
        .Define("dphi", [](float a) { return float(std::abs(std::remainder(a, 180.f))); }, {"azimuth"})
        .Histo2D<float, float>({"singles", "", 7, 0, 60, 6, 0, 90}, "zenith", "dphi");
    auto pairs = frame.Filter([](const Segments &s) { return s.size() == 2 && s[0] != s[1]; }, {"segment"})
        .Define("dt", [](const Times &t) { return std::abs(t[1] - t[0]); }, {"time"})
        .Define("near", [](const Segments &s) { return float(std::abs(s[1] - s[0]) == 1); }, {"segment"})
        .Histo2D<float, float>({"pairs", "", 200, 0, 400, 2, 0, 2}, "dt", "near");
    return {singles->GetEntries(), pairs->GetEntries(), pairs->Integral(0, 201, 2, 2)};
}
"""

ROOT.EnableImplicitMT(int(sys.argv[1]))
ROOT.gInterpreter.Declare(LOOP)
ROOT.gInterpreter.Calc("(long) &count_subunits")  # compiles it now
start = time.perf_counter()
counts = [int(n) for n in ROOT.count_subunits(sys.argv[2:])]
print(json.dumps({"seconds": time.perf_counter() - start, "counts": counts, "version": ROOT.__version__}))
