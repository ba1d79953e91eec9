#pragma once

#include <cstdint>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "nearfs/base/result.h"
#include "store/evictor.h"
#include "store/ledger.h"
#include "store/pool.h"
#include "store/recorder.h"

namespace nearfs::store {

Status RequireKnown(const File& file);

// Brings data into the store: finds it room, writes it, and only then records it. Thread-safe.
class Writer {
 public:
  Writer(Recorder& recorder, Pool& pool, Ledger& ledger, Evictor& evictor, Counters& counters)
      : recorder_(recorder), pool_(pool), ledger_(ledger), evictor_(evictor), counters_(counters) {}

  // As the Store's, with arguments that have been checked.
  Status Write(FileId id, uint64_t offset, std::string_view data, const Label& label, bool urgent);
  Status Fill(FileId id, uint64_t offset, std::string_view data);
  Status FillHole(FileId id, Range range);

 private:
  Status UpdateWithRoom(FileId id, Range range, absl::FunctionRef<Status(File&)> edit);
  Status PlaceAndRecord(File& file, uint64_t offset, std::string_view data, Change change);

  Recorder& recorder_;
  Pool& pool_;
  Ledger& ledger_;
  Evictor& evictor_;
  Counters& counters_;
};

}  // namespace nearfs::store
