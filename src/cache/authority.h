#pragma once

#include "cache/context.h"

// What a node's delegation allows at this moment. From any thread.
namespace nearfs::cache {

// Whether the cache holds at least `level`, and may act on it.
bool Holds(const Context& context, const Node& node, Level level);

// Whether it may change the file by itself.
bool MayChange(const Context& context, const Node& node);

// Whether it may grant a lock of this type by itself.
bool MayLock(const Context& context, const Node& node, LockType type);

// Whether the node's locks are unknown to the origin.
bool LocksAreLocal(const Node& node);

// Whether the user has asked to be served old data, and there is no way to get newer.
bool ServesStale(const Context& context, const Node& node);

// How long the kernel may keep the node's attributes, or the names in it.
Duration SubLease(const Context& context, const Node& node);

// The node's attributes, for the kernel.
Stat StatFor(const Context& context, Node& node);

// Why the node cannot be used at all, if so.
Status CheckUsable(const Context& context, const Node& node);
// Why one open of it cannot.
Status CheckHandle(const Node& node, HandleId handle);

}  // namespace nearfs::cache
