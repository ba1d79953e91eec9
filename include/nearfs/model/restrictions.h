#pragma once

#include <cstdint>

#include "nearfs/base/result.h"
#include "nearfs/model/attributes.h"

// What a read-only or a root-squashed peer may not do, as far as both sides must agree on it.
namespace nearfs {

// The user and the group that root becomes at a squashed site.
inline constexpr uint32_t kNobody = 65534;

// Whether only root could make this change. `owned` has the owner and the group that the file has
// anyway: its own, or for a new file those of its directory. Null if neither is root's.
// A kind of change that is not known to be harmless is refused.
Status CheckWithoutRoot(const wire::Mutation& mutation, const Attributes* owned);

// For a change that was made under XLDs. It depends on nothing but its arguments, since a
// restricted peer gets no XLD on a file of root's user or group.
Status CheckWrittenBack(const wire::Restrictions& restrictions, const wire::Mutation& mutation);

}  // namespace nearfs
