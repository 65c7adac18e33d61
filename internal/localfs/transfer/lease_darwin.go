package transfer

import (
	"errors"
	"os"
)

func lease(*os.File) error { return errors.ErrUnsupported }

func release(*os.File) {}
