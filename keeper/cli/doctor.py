"""`keeper doctor`."""

import typer

from keeper.cli.options import AsJson, EnvFile
from keeper.cli.output import print_json
from keeper.redaction import redact
from keeper.text import printable


def doctor(env_file: EnvFile = None, as_json: AsJson = False) -> None:
    """Check the endpoint, the contract, the key and a simulated order. Sends nothing."""
    from keeper.clock import SystemClock
    from keeper.monitoring.logs import configure_logs
    from keeper.operating.doctor import Doctor
    from keeper.settings import Mode, load_settings
    from keeper.store.state_dir import StateDir

    settings = load_settings(env_file)
    mode = settings.mode or StateDir(settings.state_dir).last_mode() or Mode.DRY_RUN
    configure_logs(settings.log_format, "warning", SystemClock())
    examination = Doctor(settings.model_copy(update={"mode": mode}), SystemClock()).examine()
    if not as_json:
        print(f"Mode: {mode}")
    checks, exit_code = [], 0
    for check, result, detail, code in examination:
        checks.append({"check": check, "result": result, "detail": redact(detail)})
        exit_code = max(exit_code, code)
        if not as_json:
            print(f"{result:<8} {check:<11} {printable(redact(detail))}", flush=True)
    if as_json:
        print_json({"mode": mode, "ok": not exit_code, "checks": checks})
    raise typer.Exit(exit_code)
