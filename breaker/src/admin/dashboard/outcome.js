// The result of an operator's last action. It leaves when it may have stopped being true.

const OUTCOME_LASTS = 15000;

class Outcome {
  // `situation` gives all that a result can speak of. `otherwise` gives the text for when there is none.
  constructor(id, situation, otherwise = () => "") {
    Object.assign(this, { node: byId(id), situation, otherwise, told: null });
  }

  signature() {
    return JSON.stringify([ageOfFigures().isOld, service.fleet?.connected, byId("token").value, this.situation()]);
  }

  tell(level, text) {
    this.told = { level, text, at: performance.now(), signature: this.signature() };
    this.review();
  }

  tellError(error, tokenField) {
    this.tell("open", `✕ ${error.status === 401 ? "Enter the right admin token." : error.message}`);
    if (error.status === 401) byId(tokenField).focus();
  }

  review() {
    if (this.told && (performance.now() - this.told.at > OUTCOME_LASTS || this.told.signature !== this.signature())) this.told = null;
    setLevel(this.node, this.told?.level ?? "idle");
    setMessage(this.node, this.told?.text ?? this.otherwise());
  }
}
