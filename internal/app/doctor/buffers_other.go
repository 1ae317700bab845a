//go:build !linux

package doctor

func checkBuffers() Finding {
	return find(NotChecked, "buffers-unchecked", "socket buffers are checked only on Linux").
		next("if fast streams lose packets, let a UDP socket have 7 MiB each way")
}
