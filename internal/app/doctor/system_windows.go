package doctor

import "golang.org/x/sys/windows"

const (
	errRefused   = windows.WSAECONNREFUSED
	errForbidden = windows.WSAEACCES
)
