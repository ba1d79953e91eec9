#pragma once

#include <string>
#include <vector>

// What mount(8) and umount(8) run for our type of file system. Each takes the words after the
// program's name, and returns an exit code of theirs.
namespace nearfs::cli {

// mount.nearfs: `nearfs mount`, with its flags among the options.
int RunMountHelper(const std::vector<std::string>& words);

// umount.fuse.nearfs: writes back before the unmount, and waits for the daemon after it. Without
// it, a host that shuts down would take the network from a daemon that is still writing back.
int RunUnmountHelper(const std::vector<std::string>& words);

}  // namespace nearfs::cli
