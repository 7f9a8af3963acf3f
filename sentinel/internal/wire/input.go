package wire

// Input is something that happened, for a group to take. Links deliver those
// of this package; package group adds the clock's and the operator's.
type Input interface{ IsInput() }

func (ProbeResult) IsInput()       {}
func (Reprobe) IsInput()           {}
func (OrderResult) IsInput()       {}
func (PeerStateReceived) IsInput() {}
func (HelloReceived) IsInput()     {}
func (DownReply) IsInput()         {}
