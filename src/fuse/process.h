#pragma once

#include <cstdint>

#include "nearfs/base/clock.h"

// What /proc tells about the threads that call us. A thread of another pid namespace has the id 0.
namespace nearfs::fuse {

struct Activity {
  char state = 'X';
  uint64_t cpu_ticks = 0;
};

Activity ActivityOf(uint32_t thread);

// Whether the thread runs, or sleeps in a call that lists a directory. False if /proc will not say.
bool MayBeListing(uint32_t thread);

// Whether the thread has a signal pending that will end it. True if there is no way to tell.
bool IsBeingKilled(uint32_t thread);

// Waits until a thread that has been answered must have left the kernel's FUSE code or, if
// `or_blocked`, got as far as its next wait for a lock. False if that is not certain by the
// deadline.
bool AwaitAnswerTaken(uint32_t thread, Instant deadline, bool or_blocked = false);

}  // namespace nearfs::fuse
