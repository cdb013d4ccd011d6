"""Each mistake gives one message, a non-zero status, and no change to any file."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import astro_amlc as am
from astro_amlc.cli import main
from astro_amlc.sampling.target import Target

JOB = """\
[[spectrum]]
file = "job_example.txt"
lsf = { fwhm = "12 km/s" }
[[line]]
species = "Mg II"
z = 1.0
"""
QUICK = JOB + "[output]\nfigure = false\nresult = false\n"
needs_permissions = pytest.mark.skipif(
    not hasattr(os, "geteuid") or os.geteuid() == 0, reason="permissions do not bind this user"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    capsys.readouterr()


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def refusal(capsys, *arguments):
    before = contents()
    assert main(arguments) == 1
    printed = capsys.readouterr()
    (message,) = [line for line in printed.err.splitlines() if not line.startswith("note:")]
    assert not printed.out and "unexpected" not in message
    assert contents() == before
    return message


def in_spectrum(line):
    return JOB.replace("[[line]]", f"{line}\n[[line]]")


MISTAKES = [
    (JOB + "logn = 13", 'line[1] has an unknown key "logn". Did you mean "logN"?'),
    (JOB.replace("[[line]]", "[[lines]]"), 'Did you mean "line"?'),
    (JOB.replace("fwhm", "fhwm"), 'spectrum[1].lsf has an unknown key "fhwm". Did you mean "fwhm"'),
    (JOB.replace('"12 km/s"', "12"), "spectrum[1].lsf.fwhm is 12. Give a number with its unit"),
    (JOB.replace("km/s", "kg"), "Give a unit like km / s or Angstrom"),
    (JOB.replace("12 km", "1,2 km"), "Give a number with its unit"),
    (JOB.replace('lsf = { fwhm = "12 km/s" }', ""), 'needs the key "lsf"'),
    (JOB.replace("fwhm", "resolution = 1e4, fwhm"), "has both fwhm and resolution"),
    (JOB.replace('fwhm = "12 km/s"', "from_spectrum = true"), "spectrum[1]"),
    (JOB.replace("1.0", '"1.0"'), 'line[1].z is "1.0". Give a finite number, without quotes'),
    (JOB.replace("1.0", "nan"), "Give a finite number"),
    (JOB.replace("1.0", "true"), "Give a finite number"),
    (JOB.replace("1.0", "1,0"), "line 6"),
    (JOB.replace("z = 1.0", ""), 'needs the key "z" or "velocity"'),
    (JOB.replace('"Mg II"', "“Mg II”"), "Use straight quotes"),
    (JOB.replace('"Mg II"', "Mg II"), "need quotes"),
    (JOB.replace("Mg II", "Mg XII"), "line[1]: Unknown species 'Mg XII'"),
    (JOB.replace("job_example", "absent"), "absent.txt: there is no such file"),
    (JOB.replace("job_example", "data\\new"), "with / between folders"),
    (JOB.replace('file = "job_example.txt"', ""), 'needs the key "file"'),
    (JOB.partition("[[line]]")[0], "nothing to fit"),
    ("", 'needs the key "spectrum"'),
    ("version = 2\nnew_key = 1\n" + JOB, "needs a newer astro_amlc"),
    ("a = " + "[" * 5000, "nested too deeply"),
    (JOB + "z = 2\n", "given twice"),
    (JOB + "velocity = 3", "both z and velocity"),
    (JOB + "b = { value = 5, min = 8 }", "line[1].b: 5 lies beyond its min of 8"),
    (JOB + "b = { value = 5, min = 8, max = 2 }", "must be below max"),
    (JOB + 'b = { tie = "other", value = 5 }', "both tie and value"),
    (JOB + '[[line]]\nspecies = "C IV"\nz = { tie = "line" }', 'Did you mean "line1"?'),
    (JOB + "temperature = { value = 100, max = 1e4 }", "Add fixed = false"),
    (JOB + 'b = { value = 5, prior = { distribution = "normal", mean = 5, std = 0 } }', "a std"),
    (JOB + '[[line]]\nname = "line1"\nspecies = "C IV"\nz = 1', 'two lines are named "line1"'),
    (JOB + '[find]\nspecies = "Mg II"\nz = 1', "both find and line"),
    (JOB + '[[measure]]\nquantity = "equivalent width"', 'Did you mean "equivalent_width"?'),
    (JOB + '[[measure]]\nquantiy = "total_logN"', 'Did you mean "quantity"?'),
    (in_spectrum("regions = [[5586, 5600]]"), "regions[1][1] is 5586. Give a number with its unit"),
    (in_spectrum('regions = ["5600 A", "5586 A"]'), "the lower first"),
    (in_spectrum('regions = [["5586 A", "5600 A"], ["5590 A", "5610 A"]]'), "overlap"),
    (in_spectrum('regions = ["5586 nm", "5600 nm"]'), "spectrum[1]"),
    (in_spectrum('medium = "vaccum"'), 'Did you mean "vacuum"?'),
    (JOB + '[output]\ntable = "absent/a.csv"', "there is no folder"),
    (JOB + '[output]\nfigure = "a.txt"', "End its name in .png"),
    (JOB + '[output]\ndraws = "a.csv"', "needs a [sample] table"),
    (JOB + '[output]\ntable = "a.csv"\nvpfit = "./A.csv"', "are both"),
    (JOB + '[output]\nvpfit = "job.toml"', "which the job reads"),
    (JOB + '[output]\nvpfit = "job_example.txt"', "which the job reads"),
    (JOB + '[output]\nvpfit = "."', "is a folder"),
]


@pytest.mark.parametrize(("job", "message"), MISTAKES, ids=[each[1] for each in MISTAKES])
def test_mistakes_in_a_job(job, message, capsys):
    Path("job.toml").write_text(job, encoding="utf-8")
    assert message in refusal(capsys, "fit", "job.toml", "--overwrite")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.toml"], "no such file"),
        (["fit", "."], "cannot be read"),
        (["fit", "job_example.txt"], "not valid TOML"),
        (["init"], "job.toml already exists"),
        (["init", "absent/job.toml"], "no folder"),
        (["init", "."], ".toml"),
        (["info", "absent.fits"], "no such file"),
        (["info", "job_example.txt", "--medium", "water"], "--medium cannot be"),
        (["lines", "Fe XX"], "Nearest matches"),
        (["lines", "Fe II", "--z", "-2"], "above -1"),
    ],
)
def test_mistakes_in_a_command(arguments, message, capsys):
    assert message in refusal(capsys, *arguments)


def test_a_misspelt_command_names_the_nearest(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fitt"])
    assert 'Did you mean "fit"?' in capsys.readouterr().err


def test_an_output_is_replaced_only_on_request(capsys):
    Path("job.toml").write_text(QUICK)
    Path("job_lines.ecsv").write_text("last week's")
    assert "--overwrite" in refusal(capsys, "fit", "job.toml")
    assert main(["fit", "job.toml", "--overwrite"]) == 0
    assert Path("job_lines.ecsv").read_text().startswith("# %ECSV")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_not_replaced_through_a_link(link, capsys):
    link("job_example.txt", "job_lines.ecsv")
    assert "which the job reads" in refusal(capsys, "fit", "job.toml", "--overwrite")


@needs_permissions
def test_a_folder_that_cannot_be_written_is_found_before_the_fit(capsys):
    Path("locked").mkdir(0o500)
    Path("job.toml").write_text(JOB + '[output]\nfigure = "locked/a.png"')
    assert "cannot be written" in refusal(capsys, "fit", "job.toml")
    assert "cannot be written" in refusal(capsys, "init", "locked/job.toml")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 1, "memory"), (KeyError, 1, "--debug")],
)
def test_what_stops_a_fit_is_one_line(error, status, message, monkeypatch, capsys):
    def stop(*arguments, **keywords):
        raise error

    monkeypatch.setattr(am, "fit", stop)
    assert main(["fit", "job.toml"]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    with pytest.raises(error):
        main(["fit", "job.toml", "--debug"])


def test_ctrl_c_while_sampling_keeps_the_fit(monkeypatch, capsys):
    evaluate, pressed = Target.__call__, []

    def press_within_a_step(self, points):
        if not pressed and "emcee" in sys._getframe(1).f_code.co_filename:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)
        return evaluate(self, points)

    monkeypatch.setattr(Target, "__call__", press_within_a_step)
    Path("job.toml").write_text(QUICK + "[sample]")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["fit", "job.toml"]) == 130
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert capsys.readouterr() == ("", "astro-amlc: interrupted.\n")
    assert Path("job_lines.ecsv").exists()


def test_warnings_and_guesses_are_plain_lines(capsys):
    rows = Path("job_example.txt").read_text().splitlines()[2:]
    Path("job_example.txt").write_text("\n".join(row.rpartition(",")[0] for row in rows))
    Path("job.toml").write_text(QUICK)
    assert main(["fit", "job.toml"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert {line.partition(":")[0] for line in lines} == {"warning", "note"}
    assert not any(".py" in line for line in lines)


@pytest.mark.slow
def test_a_closed_pipe_loses_no_output():
    Path("job.toml").write_text(QUICK)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "astro_amlc.cli", "fit", "job.toml"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141
    assert done.stderr == "astro-amlc: the output was closed before all of it was printed.\n"
    assert Path("job_lines.ecsv").exists()


def test_an_ascii_terminal_gets_symbols_spelt_out(monkeypatch):
    Path("job.toml").write_text(QUICK.replace("z = 1.0", 'z = 1.0\nname = "α"'), encoding="utf-8")
    with open("screen", "w", encoding="ascii") as screen, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", screen)
        assert main(["fit", "job.toml"]) == 0
    assert all(each in Path("screen").read_text() for each in ("+/-", "Angstrom", "\\u03b1"))
