"""Divides, SIMD, NOPs, zero idioms and moves: their kinds, and their cycles in recorded loops."""

import re
import subprocess
from collections import Counter
from pathlib import Path

import pytest
from helpers import DATA, column

from lvpsim import convert, record, simulate
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import Kind, cbp_kinds

OLD, NEW = DATA / "v1.recording.lvt", DATA / "v2.recording.lvt"
SOURCE = Path(__file__).with_name("kinds.s")


def assemble(source, program):
    subprocess.run(["gcc", "-nostdlib", "-static", source, "-o", program], check=True)
    return program


def disassemble(program):
    """The bytes and the text of each instruction, as objdump gives them."""
    text = subprocess.check_output(["objdump", "-d", "-Mintel", "--insn-width=16", program])
    rows = (line.split("\t") for line in text.decode().splitlines())
    return [(bytes.fromhex(row[1]), " ".join(row[2].split())) for row in rows if len(row) == 3]


EXAMPLES = {
    Kind.DIVIDE: "div rbx; idiv ecx; div byte ptr [rsi]",
    Kind.FLOAT_DIVIDE: "divsd xmm0, [rsi]; vdivps ymm0, ymm1, ymm2; fdivrp; fidiv word ptr [rsi]",
    Kind.SQUARE_ROOT: "sqrtss xmm0, xmm1; vsqrtpd ymm0, [rsi]; fsqrt",
    Kind.VECTOR_ALU: "paddd xmm0, [rsi]; vpxor xmm0, xmm0, xmm1; pcmpeqb xmm0, xmm0; "
    "pshufb xmm0, xmm1; psllq xmm0, 3; andps xmm0, xmm1; pmovzxbw xmm0, xmm1",
    Kind.NOP: "nop; xchg ax, ax; nop word ptr [rax + rax]; endbr64; vzeroupper",
    Kind.ZERO_IDIOM: "xor eax, eax; sub r9, r9; pxor xmm3, xmm3; vxorps ymm0, ymm1, ymm1; "
    "pcmpgtd xmm1, xmm1",
    Kind.MOVE: "mov rax, rbx; mov r8d, ecx; mov rbp, rsp; movaps xmm0, xmm1; vmovdqu ymm0, ymm1",
    Kind.ALU: "xor eax, ebx; xor al, al; sub ax, ax; xor eax, 0; xor eax, [rax]; sbb eax, eax; "
    "mov eax, eax; mov al, bl; mov eax, 1; movsxd rax, ebx; cmove rax, rbx; pause",
    Kind.FLOAT: "subsd xmm0, xmm0; pmulld xmm0, xmm1; pmovmskb eax, xmm0; movq rax, xmm0; "
    "rsqrtps xmm0, xmm1",
    Kind.SLOW_ALU: "imul rax, rbx; mul rbx",
    Kind.LOAD: "mov rax, [rax]; movaps xmm0, [rsi]; pmovzxbw xmm0, [rsi]",
}


@pytest.mark.parametrize("kind", EXAMPLES, ids=lambda kind: kind.name)
def test_kinds_of_examples(recorder, tmp_path, kind):
    from lvpsim.trace.recorder import x86

    (tmp_path / "p.s").write_text(
        f".intel_syntax noprefix; .globl _start; _start: {EXAMPLES[kind]}\n"
    )
    listing = disassemble(assemble(tmp_path / "p.s", tmp_path / "p"))
    assert len(listing) == len(EXAMPLES[kind].split(";"))
    assert [text for code, text in listing if x86.decode(code).kind != kind] == []


WHOLE = r"(?:[re][a-z]{2}|r\d+d?|[xyz]mm\d+)"
SPELLINGS = {
    Kind.DIVIDE: r"i?div .*",
    Kind.FLOAT_DIVIDE: r"(v?div[sp][sd]|fi?divr?p?) .*",
    Kind.SQUARE_ROOT: r"v?sqrt.*|fsqrt",
    Kind.NOP: r"(data16 |cs )*nop.*|xchg ax,ax|endbr64|vzeroupper",
    Kind.ZERO_IDIOM: rf"(v?p?xor(p[sd])?|sub|v?p(sub|cmpgt)[bwdq]) (\w+,)?(?P<r>{WHOLE}),(?P=r)",
    Kind.MOVE: rf"(mov|v?mov[au]p[sd]|v?movdq[au]) (?P<r>{WHOLE}),(?!(?P=r)$){WHOLE}",
}


def test_kinds_in_a_library_agree_with_objdump(recorder):
    from lvpsim.trace.recorder import x86

    library = subprocess.check_output(["gcc", "-print-file-name=libm.so.6"], text=True).strip()
    seen = Counter()
    for code, text in set(disassemble(library)):
        kind = x86.decode(code).kind
        spelled = [named for named, spelling in SPELLINGS.items() if re.fullmatch(spelling, text)]
        assert spelled == [kind] * (kind in SPELLINGS), text
        seen[kind] += 1
    assert set(SPELLINGS) <= set(seen)


@pytest.fixture
def each(recorder, tmp_path):
    """The cycles of one turn of a recorded loop, once it is warm."""

    def cycles(body, core="modern", turns=4000):
        (tmp_path / "p.s").write_text(f"""
            .intel_syntax noprefix; .globl _start
            _start: mov r15d, {turns}; mov ebx, 7; xor edx, edx
            turn: {body}
            mov r14, [rsp]; dec r15d; jnz turn
            mov eax, 60; xor edi, edi; syscall
        """)
        record([assemble(tmp_path / "p.s", tmp_path / "p")], tmp_path / "t.lvt")
        result = simulate(tmp_path / "t.lvt", core=core, warmup="50%")
        return pytest.approx(result["core"]["cycles"] / (turns / 2), rel=0.01)

    return cycles


@pytest.mark.parametrize(
    ("body", "modern", "cvp1"),
    [
        ("xor edx, edx; div rbx", 14, 4),
        ("divsd xmm0, xmm1", 13, 3),
        ("sqrtpd xmm0, xmm0", 18, 3),
        ("paddd xmm0, xmm1; pshufd xmm0, xmm0, 1; pand xmm0, xmm1", 3, 9),
        ("imul rax, rax; mov rcx, rax; mov eax, ecx", 4, 6),
        ("addsd xmm0, xmm0; movapd xmm1, xmm0; movaps xmm0, xmm1", 3, 9),
        ("imul rax, rax; mov eax, eax", 5, 5),
        ("imul rax, rax; xor al, al", 5, 5),
    ],
)
def test_chains_take_their_latencies(each, body, modern, cvp1):
    assert each(body) == modern
    assert each(body, "cvp1") == cvp1


def test_a_divider_takes_one_operation_at_a_time(each):
    divide = "mov eax, 9; xor edx, edx; div rbx; "
    assert each(divide * 2) == 2 * 7
    assert each("movapd xmm0, xmm1; divsd xmm0, xmm2") == 4
    assert each("movapd xmm0, xmm1; divsd xmm0, xmm2; sqrtpd xmm3, xmm1") == 4 + 6
    assert each(divide + "sqrtpd xmm3, xmm1") == 7  # the two dividers work side by side


@pytest.mark.parametrize("free", ["nop", "xor ecx, ecx", "pxor xmm0, xmm0", "mov rcx, rbx"])
def test_renaming_needs_no_port(each, free):
    """A turn of 24 instructions is fetched in 4 cycles. With ports, 23 would share the four."""
    assert each(f"{free}; " * 21) == 24 / 6
    assert each("mov ecx, 1; " * 21) == 23 / 4


def test_a_zero_idiom_ends_a_chain_and_a_nop_does_not(each):
    assert each("mulsd xmm0, xmm0; " * 2 + "pcmpgtd xmm0, xmm0") == 1
    assert each("mulsd xmm0, xmm0; " * 2 + "nop dword ptr [rax]") == 6


def cycles_of(trace, core):
    return simulate(trace, core=core)["core"]["cycles"]


def test_a_recording_of_version_1_keeps_its_cycles(tmp_path):
    """The release that recorded it gave these."""
    convert(OLD, tmp_path / "t.lvt")
    for trace in (OLD, tmp_path / "t.lvt"):
        assert (cycles_of(trace, "modern"), cycles_of(trace, "cvp1")) == (1662, 1457)


def test_version_2_differs_only_in_finer_kinds():
    (chunk,) = Trace(NEW).chunks(Trace(NEW).columns)
    assert {kind for kind in Kind if kind > Kind.RETURN} <= set(chunk["site.kind"].tolist())
    assert cbp_kinds(chunk).tolist() == column(OLD, "site.kind")
    assert cycles_of(NEW, "cvp1") == cycles_of(OLD, "cvp1")


def test_the_stored_recording_is_what_the_recorder_gives(recorder, tmp_path):
    record([assemble(SOURCE, tmp_path / "p")], tmp_path / "t.lvt")
    for name in ("site.kind", "instruction.site", "operand.register", "operand.role"):
        assert column(tmp_path / "t.lvt", name) == column(NEW, name)


@pytest.mark.parametrize("format", ["lvt", "csv", "cornell64"])
def test_version_2_converts(tmp_path, format):
    convert(NEW, tmp_path / "t", to=format)
    assert column(tmp_path / "t", "load.value", format) == column(NEW, "load.value")
    if format == "lvt":
        assert cycles_of(tmp_path / "t", "modern") == cycles_of(NEW, "modern")
