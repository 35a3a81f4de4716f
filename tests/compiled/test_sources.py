from bnpcopula._compiled import sources
from tests.test_architecture import MODULES, OWN, imports


def dotted(module):
    return ".".join(["bnpcopula", *module])


def test_the_quick_scan_finds_the_imports_that_the_parser_finds():
    assert set(sources.SOURCES) == set(map(dotted, MODULES))
    for module, expected in OWN.items():
        assert sources.imported_by(dotted(module)) == set(map(dotted, expected))
        assert not any(str(name).startswith("bnpcopula") for name in imports(module))


def test_a_digest_follows_imports_and_nothing_else(monkeypatch):
    def digest_after_editing(edited, module="bnpcopula._kernels.evaluation"):
        with monkeypatch.context() as patch:
            patch.setitem(sources.SOURCES, edited, sources.SOURCES[edited] + "\n")
            return sources.source_digest.__wrapped__(module)

    before = sources.source_digest("bnpcopula._kernels.evaluation")
    assert digest_after_editing("bnpcopula._compiled.cache") != before
    assert digest_after_editing("bnpcopula._kernels.evaluation") != before
    assert digest_after_editing("bnpcopula.datasets") == before
    assert digest_after_editing("bnpcopula.datasets", "outside") != sources.source_digest("outside")
