package auth

import (
	"errors"
	"net/http"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// The causes of the stage's refusals.
const (
	CauseAbsent    exchange.Cause = "auth_required"
	CauseWrong     exchange.Cause = "auth_failed"
	CauseUndecided exchange.Cause = "auth_unavailable"
)

// A Reason says why a method did not admit a caller.
type Reason uint8

// The reasons, from the mildest to the gravest.
const (
	Absent    Reason = iota // the request has no credential of the method's kind
	Wrong                   // it has one that is not valid
	Undecided               // the method could not find out
)

// A Denial is a method's refusal.
type Denial struct {
	Reason Reason
	// Failure is logged, so its error must not quote the credential.
	Failure *exchange.Failure
	// Challenges are the values of WWW-Authenticate, should the answer be 401.
	Challenges []string
	// Answer, if set, is sent in place of the proxy's own.
	Answer *Answer
}

// An Answer is a refusal or redirect that another service wrote.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

// outranks prefers the graver denial, and then one with an answer, which may lead to a sign-in.
func (d *Denial) outranks(other *Denial) bool {
	return d.Reason > other.Reason || d.Reason == other.Reason && d.Answer != nil && other.Answer == nil
}

var errAbsent = exchange.Refusal(http.StatusUnauthorized, CauseAbsent, errors.New("the request has no credential"))

// Ask returns the denial of a request without a credential.
func Ask(challenge string) *Denial {
	return &Denial{Reason: Absent, Failure: errAbsent, Challenges: []string{challenge}}
}

// Reject returns the denial of a credential that is not valid.
func Reject(err error) *Denial {
	return &Denial{Reason: Wrong, Failure: exchange.Refusal(http.StatusForbidden, CauseWrong, err)}
}

// Unavailable returns the denial of a request whose credential could not be checked.
func Unavailable(x *exchange.Exchange, err error) *Denial {
	if x.Err() != nil {
		return &Denial{Reason: Undecided, Failure: &exchange.Failure{Cause: exchange.ClientLeft, Err: err}}
	}
	return &Denial{Reason: Undecided, Failure: exchange.Refusal(http.StatusServiceUnavailable, CauseUndecided, err)}
}
