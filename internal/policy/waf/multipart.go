package waf

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"strings"

	"github.com/corazawaf/coraza/v3/experimental/plugins/plugintypes"
)

var (
	errTooManyParts  = errors.New("too many parts")
	errAmbiguousPart = errors.New("a part has no single reading")
)

// addParts shows the rules a form's fields, and its files' names. It stands in for Coraza's own
// parser, which writes every file to disk.
func addParts(v plugintypes.TransactionVariables, contentType string, data []byte) error {
	_, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		return err
	}
	parts := multipart.NewReader(bytes.NewReader(data), params["boundary"])
	for range maxArguments + 1 {
		part, err := parts.NextRawPart()
		if err == io.EOF { // a wrapped EOF is a form that was cut short
			return nil
		}
		if err == nil {
			err = addPart(v, part)
		}
		if err != nil {
			return err
		}
	}
	return errTooManyParts
}

func addPart(v plugintypes.TransactionVariables, part *multipart.Part) error {
	disposition := part.Header["Content-Disposition"]
	if len(disposition) != 1 {
		return errAmbiguousPart
	}
	_, params, err := mime.ParseMediaType(disposition[0])
	if err != nil {
		return err
	}
	name := params["name"]
	for key, values := range part.Header {
		for _, value := range values {
			v.MultipartPartHeaders().Add(name, key+": "+value)
		}
	}
	// Backends differ on whether filename* counts, so the plain filename alone makes a part a
	// file, and the rules see both.
	_, plain, err := mime.ParseMediaType(strings.ReplaceAll(disposition[0], "*", "_"))
	if err != nil {
		return err
	}
	if params["filename"] != plain["filename"] {
		v.Files().Add("", params["filename"])
	}
	if plain["filename"] != "" {
		v.Files().Add("", plain["filename"])
		v.FilesNames().Add("", name)
		return nil
	}
	value, err := io.ReadAll(part)
	v.ArgsPost().Add(name, string(value))
	return err
}
