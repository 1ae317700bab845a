package wire

// kind is a frame's type on the wire. Numbers are never reused.
type kind uint8

const (
	kindBatch kind = 1
	kindGap   kind = 2
	kindMarks kind = 3
	kindShort kind = 4
	kindSync  kind = 5
	kindAck   kind = 6
	kindLag   kind = 7

	kindPing        kind = 16
	kindAttach      kind = 17
	kindAccept      kind = 18
	kindRefuse      kind = 19
	kindRootpath    kind = 20
	kindDetach      kind = 21
	kindLeaving     kind = 22
	kindRedirect    kind = 23
	kindHandover    kind = 24
	kindCensus      kind = 25
	kindCensusReply kind = 26

	kindSums      kind = 32
	kindPlace     kind = 33
	kindTrial     kind = 34
	kindSample    kind = 35
	kindLossprint kind = 36
	kindPadding   kind = 37
	kindSurvey    kind = 38
	kindReport    kind = 39
	kindPlan      kind = 40

	kindProbe kind = 48
	kindInfo  kind = 49
	kindHint  kind = 50

	kindKnock     kind = 56
	kindPunch     kind = 57
	kindMoved     kind = 58
	kindReadCheck kind = 59
	kindClaim     kind = 60

	kindRegister kind = 64
	kindRoster   kind = 65

	kindInterest kind = 80
	kindPresence kind = 81
)

func (*Batch) kind() kind       { return kindBatch }
func (*Gap) kind() kind         { return kindGap }
func (*Marks) kind() kind       { return kindMarks }
func (*Short) kind() kind       { return kindShort }
func (*Sync) kind() kind        { return kindSync }
func (*Ack) kind() kind         { return kindAck }
func (*Lag) kind() kind         { return kindLag }
func (*Ping) kind() kind        { return kindPing }
func (*Attach) kind() kind      { return kindAttach }
func (*Accept) kind() kind      { return kindAccept }
func (*Refuse) kind() kind      { return kindRefuse }
func (*Rootpath) kind() kind    { return kindRootpath }
func (*Detach) kind() kind      { return kindDetach }
func (*Leaving) kind() kind     { return kindLeaving }
func (*Redirect) kind() kind    { return kindRedirect }
func (*Handover) kind() kind    { return kindHandover }
func (*Census) kind() kind      { return kindCensus }
func (*CensusReply) kind() kind { return kindCensusReply }
func (*Sums) kind() kind        { return kindSums }
func (*Place) kind() kind       { return kindPlace }
func (*Trial) kind() kind       { return kindTrial }
func (*Sample) kind() kind      { return kindSample }
func (*Lossprint) kind() kind   { return kindLossprint }
func (*Padding) kind() kind     { return kindPadding }
func (*Survey) kind() kind      { return kindSurvey }
func (*Report) kind() kind      { return kindReport }
func (*Plan) kind() kind        { return kindPlan }
func (*Probe) kind() kind       { return kindProbe }
func (*Info) kind() kind        { return kindInfo }
func (*Hint) kind() kind        { return kindHint }
func (*Knock) kind() kind       { return kindKnock }
func (*Punch) kind() kind       { return kindPunch }
func (*Moved) kind() kind       { return kindMoved }
func (*ReadCheck) kind() kind   { return kindReadCheck }
func (*Claim) kind() kind       { return kindClaim }
func (*Register) kind() kind    { return kindRegister }
func (*Roster) kind() kind      { return kindRoster }
func (*Interest) kind() kind    { return kindInterest }
func (*Presence) kind() kind    { return kindPresence }

// blank makes an empty frame of each kind whose body is CBOR.
var blank = map[kind]func() Frame{
	kindGap:         func() Frame { return new(Gap) },
	kindMarks:       func() Frame { return new(Marks) },
	kindShort:       func() Frame { return new(Short) },
	kindSync:        func() Frame { return new(Sync) },
	kindAck:         func() Frame { return new(Ack) },
	kindLag:         func() Frame { return new(Lag) },
	kindPing:        func() Frame { return new(Ping) },
	kindAttach:      func() Frame { return new(Attach) },
	kindAccept:      func() Frame { return new(Accept) },
	kindRefuse:      func() Frame { return new(Refuse) },
	kindRootpath:    func() Frame { return new(Rootpath) },
	kindDetach:      func() Frame { return new(Detach) },
	kindLeaving:     func() Frame { return new(Leaving) },
	kindRedirect:    func() Frame { return new(Redirect) },
	kindHandover:    func() Frame { return new(Handover) },
	kindCensus:      func() Frame { return new(Census) },
	kindCensusReply: func() Frame { return new(CensusReply) },
	kindSums:        func() Frame { return new(Sums) },
	kindPlace:       func() Frame { return new(Place) },
	kindTrial:       func() Frame { return new(Trial) },
	kindSample:      func() Frame { return new(Sample) },
	kindLossprint:   func() Frame { return new(Lossprint) },
	kindPadding:     func() Frame { return new(Padding) },
	kindSurvey:      func() Frame { return new(Survey) },
	kindReport:      func() Frame { return new(Report) },
	kindPlan:        func() Frame { return new(Plan) },
	kindProbe:       func() Frame { return new(Probe) },
	kindInfo:        func() Frame { return new(Info) },
	kindHint:        func() Frame { return new(Hint) },
	kindKnock:       func() Frame { return new(Knock) },
	kindPunch:       func() Frame { return new(Punch) },
	kindMoved:       func() Frame { return new(Moved) },
	kindReadCheck:   func() Frame { return new(ReadCheck) },
	kindClaim:       func() Frame { return new(Claim) },
	kindRegister:    func() Frame { return new(Register) },
	kindRoster:      func() Frame { return new(Roster) },
	kindInterest:    func() Frame { return new(Interest) },
	kindPresence:    func() Frame { return new(Presence) },
}
