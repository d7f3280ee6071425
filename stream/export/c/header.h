/* @mark@ for @target@, and overwritten by the next export.@about@
 *
 * Link @name@.o and libm@flags@.
 * The object has no global state, and uses no heap, threads or operating system. Keep one
 * @name@_state for each sensor: calls on different states may run at once. */
#ifndef @NAME@_H
#define @NAME@_H

#include <stdint.h>

@guard@#ifdef __cplusplus
extern "C" {
#endif

#define @NAME@_NO_TIME INT64_MIN

/* One row. NaN, an infinity or a value beyond 1e100 is a missing sample. */
typedef struct {
    int64_t time; /* @time@ */
@inputs@
} @name@_input;

/* An output is NaN where there is none, as while a node warms up. */
typedef struct {
@outputs@
} @name@_output;

/* All that has been learned. It holds no pointer, so its bytes can be copied, kept in flash, or
 * sent to a desktop for `driftline explain`. Copy it between steps, and not during one. */
typedef struct {
    uint64_t opaque[@words@];
} @name@_state;

/* Start, or start again, from the state that was exported. */
void @name@_init(@name@_state *state);

/* Call this after putting stored bytes back. It returns 1, or 0 if they are not a state of this
 * graph. It does not look for damage.
 *
 * After this or init, the clock may have started again. If the first row is over a second earlier
 * than the last that the state saw, whole days are added to every time from then on, so that it
 * comes one to two days later. Times among the outputs include them. */
int @name@_resume(@name@_state *state);

/* Take one row. One that is earlier than a row before it is counted, and @late@.
 * So once a timer wraps, all that follows time stands still, and its alerts are missed. Extend a
 * 32-bit timer of microseconds like this, at least once between wraps:
 *
 *     static int64_t microseconds;
 *     microseconds += (uint32_t)(timer - (uint32_t)microseconds);
 *     in.time = microseconds * 1000;
 *
 * A state of another graph is left alone, and every output is NaN. */
void @name@_step(@name@_state *state, const @name@_input *in, @name@_output *out);
@advance@@reasons@
#ifdef __cplusplus
}
#endif

#endif
