// A guest with no library at all: version 1 of the MessagePack interface, by hand.
#include <stddef.h>
#include <stdint.h>

#define EXPORT(name) __attribute__((export_name(name)))

enum { PAGE_BYTES = 65536, LONGEST_RESULT = 32 };
enum { HAS_OUTPUT = 1 };
enum { NIL = 0xc0, FIXMAP = 0x80, FIXSTR = 0xa0, STR8 = 0xd9, UINT32 = 0xce };

// The linker puts this after all static data, so the input buffer can grow from here.
extern uint8_t input[] __asm__("__heap_base");
static uint8_t results[4096];

EXPORT("flow1_input") uint8_t *input_buffer(uint32_t length) {
    const uint64_t needed = ((uint64_t)(uintptr_t)input + length) / PAGE_BYTES + 1;
    const size_t present = __builtin_wasm_memory_size(0);
    if (needed > present && __builtin_wasm_memory_grow(0, (size_t)needed - present) == SIZE_MAX) {
        __builtin_trap();
    }
    return input;
}

// Reads the head of a string, and returns its length.
static uint32_t read_length(const uint8_t **cursor) {
    const uint8_t marker = *(*cursor)++;
    if (marker < STR8) {
        return marker - FIXSTR;
    }
    uint32_t length = 0;
    for (int left = 1 << (marker - STR8); left > 0; left--) {
        length = length << 8 | *(*cursor)++;
    }
    return length;
}

static uint8_t *write_field(uint8_t *out, const char *name, uint32_t value) {
    uint8_t *head = out++;
    for (*head = FIXSTR; *name != '\0'; (*head)++) {
        *out++ = (uint8_t)*name++;
    }
    *out++ = UINT32;
    for (int shift = 24; shift >= 0; shift -= 8) {
        *out++ = (uint8_t)(value >> shift);
    }
    return out;
}

static uint32_t crc32(const uint8_t *bytes, uint32_t length) {
    uint32_t crc = UINT32_MAX;
    for (uint32_t index = 0; index < length; index++) {
        crc ^= bytes[index];
        for (int bit = 0; bit < 8; bit++) {
            crc = crc >> 1 ^ ((crc & 1) != 0 ? 0xedb88320U : 0);
        }
    }
    return ~crc;
}

EXPORT("flow1_fn_checksum") uint64_t checksum(uint32_t jobs, uint32_t length, uint64_t wanted) {
    (void)length;
    (void)wanted;
    const uint8_t *cursor = input;
    uint8_t *out = results;
    // When `results` is full we stop, and the host sends the other jobs again.
    for (; jobs > 0 && out + LONGEST_RESULT <= results + sizeof results; jobs--) {
        cursor++; // The head of the job's array of one input.
        // The host has checked that the input is a string, or null.
        if (*cursor == NIL) {
            cursor++;
            *out++ = 0;
            continue;
        }
        const uint32_t bytes = read_length(&cursor);
        *out++ = HAS_OUTPUT;
        *out++ = FIXMAP | 2;
        out = write_field(out, "crc", crc32(cursor, bytes));
        out = write_field(out, "bytes", bytes);
        cursor += bytes;
    }
    return (uint64_t)(uintptr_t)results << 32 | (uint64_t)(out - results);
}
