"""Write hits as an RNTuple with ROOT's default settings, whose clusters are far larger than those that uproot writes.

usage: PYTHON write_rntuple.py FILE HITS, with a Python that can import ROOT
"""

import sys

import ROOT

HITS_IN_AN_EVENT = 2
# The directions and times take few values, so that the file packs well. ROOT sizes a cluster by its packed bytes.
COLUMNS = {
    "event": f"Long64_t(rdfentry_ / {HITS_IN_AN_EVENT})",
    "zenith": "float(event % 7 * 8)",
    "azimuth": "float(event % 36 * 10)",
    "segment": "int(gRandom->Integer(32))",
    "time": "float(2000 + 3.125 * int(gRandom->Exp(80) / 3.125))",
}


def main(path, hits):
    frame = ROOT.RDataFrame(int(hits))
    for name, expression in COLUMNS.items():
        frame = frame.Define(name, expression)
    options = ROOT.RDF.RSnapshotOptions()
    options.fOutputFormat = ROOT.RDF.ESnapshotOutputFormat.kRNTuple
    frame.Snapshot("hits", path, list(COLUMNS), options)


if __name__ == "__main__":
    main(*sys.argv[1:])
