package sentinel

// NewOn is New with the state file and the history on another file system.
var NewOn = newOn
