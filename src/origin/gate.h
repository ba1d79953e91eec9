#pragma once

#include "origin/core.h"

// What a message must pass before a handler sees it, and so before it can make anyone wait.
namespace nearfs::origin {

// False if a list in the message is longer than any cache would make it.
bool IsWithinProtocol(const wire::ToOrigin& message);

// Fails if the peer is over a limit, or if its restrictions rule the request out. What a read-only
// peer is not known to need is refused.
Status Screen(Core& core, const Session& session, const wire::Request& request);

}  // namespace nearfs::origin
