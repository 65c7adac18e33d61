package home

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/textfile"
	"example.org/ivy/refs"
	"filippo.io/age"
	"filippo.io/age/armor"
)

// MaxBackup bounds the file that [OpenBackup] is given.
const MaxBackup = 64 << 10

const armorWidth = 64

// maxWorkFactor keeps a crafted backup from taking more than a GiB to open.
const maxWorkFactor = 20

// Backup returns the identity of the home in dir as an age file, in text.
func Backup(dir string, passphrase func() (string, error)) ([]byte, error) {
	id, err := readIdentity(dir)
	if err != nil {
		return nil, err
	}
	secret, err := passphrase()
	if err != nil {
		return nil, err
	}
	recipient, err := age.NewScryptRecipient(secret)
	if err != nil {
		return nil, fault.Usage.Errorf("%w", err)
	}
	var out bytes.Buffer
	text := armor.NewWriter(&out)
	w, err := age.Encrypt(text, recipient)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(EncodeIdentity(id))
	err = errors.Join(err, w.Close(), text.Close())
	return out.Bytes(), err
}

// OpenBackup is the inverse of [Backup]. It reads the text however it was saved or
// pasted.
func OpenBackup(backup []byte, passphrase func() (string, error)) (*refs.Identity, error) {
	text, err := textfile.Decode(backup)
	_, rest, begins := strings.Cut(string(text), armor.Header)
	body, _, ends := strings.Cut(rest, armor.Footer)
	if err != nil || !begins || !ends {
		return nil, fault.Usage.Errorf("this is not a whole backup from `ivy key export`")
	}
	var clean bytes.Buffer
	clean.WriteString(armor.Header + "\n")
	for body = strings.Join(strings.Fields(body), ""); body != ""; {
		n := min(len(body), armorWidth)
		clean.WriteString(body[:n] + "\n")
		body = body[n:]
	}
	clean.WriteString(armor.Footer + "\n")

	secret, err := passphrase()
	if err != nil {
		return nil, err
	}
	identity, err := age.NewScryptIdentity(secret)
	if err != nil {
		return nil, fault.Usage.Errorf("%w", err)
	}
	identity.SetMaxWorkFactor(maxWorkFactor)
	r, err := age.Decrypt(armor.NewReader(&clean), identity)
	if _, wrong := errors.AsType[*age.NoIdentityMatchError](err); wrong {
		return nil, fault.Denied.Errorf("the passphrase does not open this backup")
	}
	var plain []byte
	if err == nil {
		plain, err = io.ReadAll(r)
	}
	if err != nil {
		return nil, fault.Usage.Errorf("the backup is damaged: %w", err)
	}
	return DecodeIdentity(plain)
}
